# Why a value under robust errors is missing or doubtful.
notes_robust <- list()
