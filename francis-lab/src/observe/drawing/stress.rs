//! Points whose distances follow the graph's, by stochastic gradient descent on the stress: each
//! step moves one pair of switches toward its distance in hops, by less and less.

use francis_control::random::Random;

use super::shapes::{Graph, Point};

const SWEEPS: i32 = 30;
/// The last sweep's step, for a pair of neighbours.
const LAST_STEP: f64 = 0.05;
/// A descent can end in a fold, so several are tried, within this many pairs in all.
const PAIRS_TO_TRY: usize = 20_000;

struct Pair {
    a: usize,
    b: usize,
    hops: f64,
}

/// In hops, with the longest axis along `x`. The same graph always gives the same points.
pub fn positions(graph: &Graph) -> Vec<Point> {
    let (count, mut random) = (graph.neighbours.len(), Random::new(1));
    let hops: Vec<_> = (0..count).map(|switch| graph.hops(&[switch], |_| true)).collect();
    // Parts with no path between them lie just further apart than any that have one.
    let apart = hops.iter().flatten().flatten().max().unwrap_or(&0) + 1;
    let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
    let pairs: Vec<Pair> =
        pairs.map(|(a, b)| Pair { a, b, hops: hops[a][b].unwrap_or(apart) as f64 }).collect();
    let pairs = random.sample(pairs, usize::MAX);

    let tries = (PAIRS_TO_TRY / pairs.len().max(1)).clamp(1, 8);
    let descents = (0..tries).map(|_| descend(count, &pairs, apart as f64, &mut random));
    let scored = descents.map(|points| (stress(&points, &pairs), points));
    let best = scored.min_by(|a, b| a.0.total_cmp(&b.0));
    levelled(best.map(|(_, points)| points).unwrap_or_default())
}

fn descend(count: usize, pairs: &[Pair], farthest: f64, random: &mut Random) -> Vec<Point> {
    let mut points: Vec<Point> =
        (0..count).map(|_| [(); 2].map(|()| random.below(1 << 30) as f64 / 1e9)).collect();
    let first_step = farthest * farthest;
    for sweep in 0..SWEEPS {
        let step =
            first_step * (LAST_STEP / first_step).powf(f64::from(sweep) / f64::from(SWEEPS - 1));
        // Starting elsewhere each time does nearly as well as a new shuffle.
        let (before, after) = pairs.split_at(random.below(pairs.len()));
        for &Pair { a, b, hops } in after.iter().chain(before) {
            let ([ax, ay], [bx, by]) = (points[a], points[b]);
            let (dx, dy) = (ax - bx, ay - by);
            let distance = (dx * dx + dy * dy).sqrt().max(1e-9);
            let pull = (step / (hops * hops)).min(1.0) * (distance - hops) / distance / 2.0;
            (points[a], points[b]) =
                ([ax - pull * dx, ay - pull * dy], [bx + pull * dx, by + pull * dy]);
        }
    }
    points
}

fn stress(points: &[Point], pairs: &[Pair]) -> f64 {
    let error = |&Pair { a, b, hops }: &Pair| {
        (points[a][0] - points[b][0]).hypot(points[a][1] - points[b][1]) / hops - 1.0
    };
    pairs.iter().map(|pair| error(pair).powi(2)).sum()
}

/// Turned about their mean so that the principal axis is level, with the first on the left.
fn levelled(points: Vec<Point>) -> Vec<Point> {
    let mean = [0, 1]
        .map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64);
    let centred = || points.iter().map(|[x, y]| (x - mean[0], y - mean[1]));
    let covariance: f64 = centred().map(|(x, y)| 2.0 * x * y).sum();
    let (sin, cos) =
        (covariance.atan2(centred().map(|(x, y)| x * x - y * y).sum()) / 2.0).sin_cos();
    let flip = centred().next().map_or(1.0, |(x, y)| -(x * cos + y * sin).signum());
    centred().map(|(x, y)| [flip * (x * cos + y * sin), y * cos - x * sin]).collect()
}
