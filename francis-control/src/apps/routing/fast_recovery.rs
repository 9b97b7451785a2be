//! Fast recovery: F10's pushback (FRANCIS, Table 1), for any graph. A switch that has lost its last
//! port for a route tells its neighbours, and they stop sending it that traffic. Routes only lose
//! ports, so no loop can form. What this cannot mend, or a lost notice, waits for the reaction.

use francis_common::fabric::Tag;
use francis_common::{Port, SwitchId};

use super::Table;
use super::table::Withdrawal;
use crate::engine::{Bytes, Engine, NOTICE_BYTES, Reaction, put, take};

/// The reaction in which the link failed, and the routes lost, as destinations and tags.
type Notice = (Reaction, Vec<(SwitchId, u16)>);

const ROUTES_IN_NOTICE: usize = (NOTICE_BYTES - 32) / 5;

pub fn handle_failure(table: &mut Table, engine: &mut Engine, port: Port) {
    let all = table.destinations().map(|destination| (destination, None));
    withdraw(table, engine, engine.reaction(), port, all);
}

pub fn handle_notice(table: &mut Table, engine: &mut Engine, from: Port, mut notice: &[u8]) {
    let Some((failed_in, routes)) = take::<Notice>(&mut notice) else { return };
    // A later reaction than `failed_in` is sure to come, and to undo any harm. That holds only for
    // switches that have got as far, and the routes of a later one already know of the failure.
    if failed_in <= engine.reaction() {
        let routes = routes.into_iter().map(|(destination, tag)| (destination, Some(Tag(tag))));
        withdraw(table, engine, failed_in, from, routes);
    }
}

fn withdraw(
    table: &mut Table,
    engine: &mut Engine,
    failed_in: Reaction,
    port: Port,
    routes: impl Iterator<Item = (SwitchId, Option<Tag>)>,
) {
    let (mut lost, spare_fresh) = (Vec::new(), failed_in < engine.reaction());
    for route in routes {
        table.withdraw(route, port, spare_fresh, |tag, withdrawal| match withdrawal {
            Withdrawal::Rerouted => engine.mark_recovered(),
            Withdrawal::Lost => lost.push((route.0, tag.0)),
        });
    }
    for routes in lost.chunks(ROUTES_IN_NOTICE) {
        let mut notice = Bytes::new();
        put(&mut notice, &(failed_in, routes));
        // With tags, the neighbour that a route leads to may also be one that feeds it.
        let feeds = |other: &Port| *other != port || routes.iter().any(|&(_, tag)| tag != 0);
        let ports: Vec<Port> = engine.live_ports().filter(feeds).collect();
        ports.into_iter().for_each(|port| engine.notify(super::JOB, port, &notice));
    }
}
