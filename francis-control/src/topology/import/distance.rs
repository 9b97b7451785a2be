//! A link's delay from its length, or from the coordinates of its ends.

use std::time::Duration;

use super::item::{Item, LATITUDE, LONGITUDE};
use super::notes::{Notes, quoted};
use super::values::Field;
use crate::config::input::Problem;
use crate::config::units::Delay;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in fibre goes at two thirds of its speed in a vacuum.
const MICROSECONDS_PER_KM: f64 = 5.0;
/// This length takes 10 s, which is the longest delay of a link.
const MAX_KM: f64 = 2_000_000.0;

pub(super) fn delay(km: f64) -> Delay {
    Delay(Duration::from_micros((km * MICROSECONDS_PER_KM).round() as u64))
}

/// The length in km that an edge states, as TopoHub's do.
pub(super) fn length(edge: &Item, notes: &mut Notes) -> Option<f64> {
    let field = edge.get(&["dist"]).filter(|field| field.text != "None")?;
    let km = field.text.to_ascii_lowercase().trim_end_matches("km").trim_end().parse().ok();
    let km = km.filter(|km| (0.0..=MAX_KM).contains(km));
    if km.is_none() {
        let example = format!("{} on line {}", quoted(field.text), field.line);
        notes.list("ignored \"dist\" where it is not a length in km, such as 12.5", example);
    }
    km
}

/// Each node's longitude and latitude, in degrees.
pub(super) struct Coordinates(Vec<Option<[f64; 2]>>);

impl Coordinates {
    /// A file has one system of coordinates. If some of them cannot be degrees, none is used.
    /// `spans` has each edge's ends, and the length that it states.
    pub fn of(
        nodes: &[&Item],
        spans: &[([usize; 2], Option<f64>)],
        notes: &mut Notes,
    ) -> Result<Self, Problem> {
        let mut places = Self(nodes.iter().map(|node| named(node)).collect::<Result<_, _>>()?);
        let uses_pos =
            places.all().next().is_none() && nodes.iter().any(|it| it.position.is_some());
        if uses_pos {
            places = Self(nodes.iter().map(|node| node.position).collect());
        }
        let Some(doubt) = places.doubt(spans, uses_pos) else {
            if uses_pos {
                notes.say("took \"pos\" to be longitude and latitude");
            }
            return Ok(places);
        };
        notes.say(&format!("ignored all coordinates, which are not degrees: {doubt}"));
        Ok(Self(vec![None; nodes.len()]))
    }

    /// The great-circle distance in km, by the haversine formula, which is exact for near points.
    pub fn between(&self, [a, b]: [usize; 2]) -> Option<f64> {
        let [[east_a, north_a], [east_b, north_b]] =
            [self.0[a]?, self.0[b]?].map(|place| place.map(f64::to_radians));
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let half_chord_squared = haversine(north_b - north_a)
            + north_a.cos() * north_b.cos() * haversine(east_b - east_a);
        Some(2.0 * EARTH_RADIUS_KM * half_chord_squared.clamp(0.0, 1.0).sqrt().asin())
    }

    fn all(&self) -> impl Iterator<Item = [f64; 2]> {
        self.0.iter().flatten().copied()
    }

    /// What shows that these numbers are not degrees, if anything does.
    fn doubt(&self, spans: &[([usize; 2], Option<f64>)], uses_pos: bool) -> Option<String> {
        let is_on_globe = |[east, north]: &[f64; 2]| east.abs() <= 360.0 && north.abs() <= 90.0;
        if let Some([east, north]) = self.all().find(|place| !is_on_globe(place)) {
            return Some(format!("longitude {east:?}, latitude {north:?} is not on the globe"));
        }
        // No cable is shorter than the great circle. The margin allows for rounded coordinates.
        let (too_short, possible): (Vec<_>, Vec<_>) = spans
            .iter()
            .filter_map(|&(ends, length)| length.zip(self.between(ends)))
            .partition(|&(length, great_circle)| 2.0 * length < great_circle);
        if too_short.len() > possible.len() {
            return Some("by \"dist\", the links are far shorter than the great circle".to_owned());
        }
        // networkx keeps its drawings in `pos` too: within the unit square, or on a grid.
        let numbers = || self.all().flatten();
        let is_drawing =
            numbers().all(|number| number.abs() <= 1.0) || numbers().all(|it| it.fract() == 0.0);
        (uses_pos && possible.is_empty() && is_drawing)
            .then(|| "\"pos\" looks like the layout of a drawing".to_owned())
    }
}

/// The coordinates that a node calls its longitude and latitude.
fn named(node: &Item) -> Result<Option<[f64; 2]>, Problem> {
    let (Some(latitude), Some(longitude)) = (node.get(LATITUDE), node.get(LONGITUDE)) else {
        return Ok(None);
    };
    let degrees = |field: Field| match field.number() {
        Some(number) => Ok(Some(number).filter(|number| !number.is_nan())),
        None if field.text == "None" => Ok(None),
        None => Err(field.refuse(format!(
            "{} is not a number (write degrees, as in -6.27)",
            quoted(field.text)
        ))),
    };
    let (north, east) = (degrees(latitude)?, degrees(longitude)?);
    Ok(east.zip(north).map(Into::into))
}
