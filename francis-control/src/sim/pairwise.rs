//! Pairwise testing: few combinations of features, in which every two choices meet at least once.

use std::collections::BTreeSet;

use crate::random::Random;

/// How many combinations compete for each place. More would give only a slightly smaller set.
const CANDIDATES: usize = 200;

/// Feature `i` has `choices[i]` choices, and a combination has one index for each feature. All the
/// combinations that are returned are valid, and they hold every pair that any valid one does.
pub fn cover(
    choices: &[usize],
    is_valid: impl Fn(&[usize]) -> bool,
    random: &mut Random,
) -> Vec<Vec<usize>> {
    let valid = random.sample(all(choices).filter(|row| is_valid(row)).collect(), usize::MAX);
    let mut missing: BTreeSet<_> = valid.iter().flat_map(|row| pairs(row)).collect();
    let mut chosen = Vec::new();
    while let Some(&pair) = missing.iter().nth(random.below(missing.len())) {
        let with_pair =
            valid.iter().filter(|row| pair.iter().all(|&(feature, choice)| row[feature] == choice));
        let best = with_pair
            .take(CANDIDATES)
            .max_by_key(|row| pairs(row).filter(|pair| missing.contains(pair)).count());
        chosen.extend(best.cloned());
        best.into_iter().flat_map(|row| pairs(row)).for_each(|pair| _ = missing.remove(&pair));
    }
    chosen
}

fn all(choices: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..choices.iter().product()).map(|mut number: usize| {
        let digit = |&count: &usize| {
            let digit = number % count;
            number /= count;
            digit
        };
        choices.iter().map(digit).collect()
    })
}

/// Every pair of features in `row`, each with its choice.
fn pairs(row: &[usize]) -> impl Iterator<Item = [(usize, usize); 2]> {
    (0..row.len()).flat_map(move |b| (0..b).map(move |a| [(a, row[a]), (b, row[b])]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_valid_combinations_hold_every_valid_pair() {
        let choices = [5, 4, 3, 3, 2, 2];
        let rows = cover(&choices, |row| row[..2] != [4, 0], &mut Random::new(1));
        assert!(rows.len() < 26, "{}", rows.len());
        for (a, b) in (0..6).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let met: BTreeSet<_> = rows.iter().map(|row| (row[a], row[b])).collect();
            assert_eq!(met.len(), choices[a] * choices[b] - usize::from(b == 1));
        }
        assert!(rows.iter().all(|row| row[..2] != [4, 0]));
    }
}
