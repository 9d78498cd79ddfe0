# Why a value from numerical integration is missing or doubtful.
notes_integration <- list()
