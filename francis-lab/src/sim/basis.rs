//! Which part of a simulated figure is assumed, and which part the simulator computed.

use francis_control::sim::{Figures, Model, Scenario};
use serde::Serialize;

/// The constants of the model, which no run can confirm.
#[derive(Serialize)]
pub struct Assumed {
    /// From a failure until the switches next to it know of it; 0 if nothing fails.
    pub detection_us: f64,
    /// The least and the greatest delay of a link that the topology gives none.
    propagation_ns: [u64; 2],
    link_gbit: u64,
    /// The time that a switch takes to compute.
    processing_us: f64,
}

/// A reaction's times after detection, which come from running the protocol.
#[derive(Serialize)]
pub struct Computed {
    fast_recovery_us: f64,
    optimised_us: f64,
}

impl Assumed {
    pub fn of(model: &Model) -> Self {
        Self {
            detection_us: *model.detection.end() as f64 / 1e3,
            propagation_ns: [*model.propagation.start(), *model.propagation.end()],
            link_gbit: 100,
            processing_us: 0.0,
        }
    }

    /// At the first start, there is nothing to detect.
    pub fn of_scenario(scenario: &Scenario) -> Self {
        let assumed = Self::of(&scenario.model);
        if scenario.has_failures() { assumed } else { Self { detection_us: 0.0, ..assumed } }
    }

    pub fn describe(&self) -> String {
        let Self { detection_us, propagation_ns: [least, most], link_gbit, .. } = *self;
        let detection = match detection_us {
            0.0 => String::new(),
            _ => format!("detection takes {detection_us} us, and "),
        };
        format!(
            "Assumed: {detection}switches compute in no time. Links carry \
             {link_gbit} Gbit/s, with a delay of {least} to {most} ns unless the topology gives one."
        )
    }
}

impl Computed {
    pub fn of(figures: &Figures) -> Self {
        let after_detection = |us: f64| ((us - figures.detected_us).max(0.0) * 1e3).round() / 1e3;
        Self {
            fast_recovery_us: after_detection(figures.fast_recovery_us),
            optimised_us: after_detection(figures.optimised_us),
        }
    }

    pub fn describe(&self) -> String {
        let Self { fast_recovery_us, optimised_us } = self;
        format!(
            "Computed: after detection, recovery takes {fast_recovery_us:.1} us and optimisation \
             {optimised_us:.1} us. The times below include detection."
        )
    }
}
