//! The grouping of rows into units.

pub struct Units {
    starts: Vec<usize>,
    rows: Vec<usize>,
}

impl Units {
    /// From each row's unit, numbered from 1. A row with any other code is in no unit.
    pub fn from_codes(codes: &[i32], count: usize) -> Self {
        let members = || {
            let valid = move |(_, code): &(usize, &i32)| (1..=count as i32).contains(code);
            codes.iter().enumerate().filter(valid).map(|(row, &code)| (row, code as usize - 1))
        };
        let mut starts = vec![0; count + 1];
        members().for_each(|(_, unit)| starts[unit + 1] += 1);
        (0..count).for_each(|unit| starts[unit + 1] += starts[unit]);
        let mut next = starts.clone();
        let mut rows = vec![0; starts[count]];
        for (row, unit) in members() {
            rows[next[unit]] = row;
            next[unit] += 1;
        }
        Self { starts, rows }
    }

    /// From each unit's ascending rows. These units may overlap.
    pub fn from_lists(lists: &[Vec<usize>]) -> Self {
        let mut starts = vec![0];
        lists.iter().for_each(|rows| starts.push(starts[starts.len() - 1] + rows.len()));
        Self { starts, rows: lists.concat() }
    }

    pub fn single_rows(count: usize) -> Self {
        Self { starts: (0..=count).collect(), rows: (0..count).collect() }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Whether every unit's rows are among the first `count`.
    pub fn are_within(&self, count: usize) -> bool {
        self.rows.iter().all(|&row| row < count)
    }

    pub fn rows(&self, unit: usize) -> &[usize] {
        &self.rows[self.starts[unit]..self.starts[unit + 1]]
    }
}
