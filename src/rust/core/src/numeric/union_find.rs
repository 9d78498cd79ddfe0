//! Disjoint sets, as a forest in which a root is its own parent.

/// The root of this member's set, with path halving.
pub fn find(parents: &mut [usize], mut member: usize) -> usize {
    while parents[member] != member {
        parents[member] = parents[parents[member]];
        member = parents[member];
    }
    member
}
