mod classes;
mod codel;
mod conservation;
mod jitter;
mod link;
mod red;
