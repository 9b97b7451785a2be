//! End-to-end tests: real packets through the built binary. They need root, and fail without it.
//!
//! No test asserts a speed. Each waits for what it expects, and compares times only with bounds
//! that hold on a machine that stalls.

mod algorithms;
mod bad_input;
mod capture;
mod clocks;
mod containers;
mod dilation;
mod experiments;
mod f10;
mod faults;
mod forwarding;
mod guest;
mod hosts;
mod importing;
mod isolation;
mod kernels;
mod lifecycle;
mod link_engine;
mod links;
mod manual;
mod method;
mod multicast;
mod overwriting;
mod packaging;
mod pairs;
mod plugins;
mod policies;
mod ports;
mod queues;
mod rate_control;
mod reactions;
mod released;
mod rig;
mod scripts;
mod server;
mod simulator;
mod slurm_labs;
mod slurm_runs;
mod together;
mod updates;
mod vxlan;
mod warnings;
mod watching;
