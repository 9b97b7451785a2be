//! The data plane's choice of ports, over the tables that a daemon would write.

use francis_common::balance::PortSet;
use francis_common::detour::MAX_GROUPS;
use francis_common::fabric::Tag;

use super::{FaultCase, id};
use crate::apps::recovery::Scheme;

#[derive(Debug, PartialEq, Eq)]
pub struct Walk {
    pub path: Vec<usize>,
    pub has_arrived: bool,
}

#[derive(Clone, Copy)]
enum Header {
    Routed(Tag),
    /// A detoured packet, with a bitmap of the failure groups that it has met.
    Detour(u64),
    Label,
}

/// Every way that a packet may take, into `tunnel` if there is one.
pub fn walks(case: &FaultCase, [from, to]: [usize; 2], tunnel: Option<&[usize]>) -> Vec<Walk> {
    let first = if tunnel.is_some() { Header::Label } else { Header::Routed(Tag(0)) };
    let (mut open, mut walks) = (vec![(vec![from], first, PortSet::default())], Vec::new());
    while let Some((path, header, arrival)) = open.pop() {
        assert!(path.len() < 40, "{}: a loop: {path:?}", case.story);
        let here = path[path.len() - 1];
        let suite = &case.network.reactor(id(here)).unwrap().application;
        let links = || case.network.working_links(id(here));
        let live: PortSet = links().map(|link| link.port).collect();
        let route = match header {
            Header::Label if case.fabric.policy.forbids_paths() => {
                suite.routing.fallback(id(to), &case.fabric.path_prefix(&path))
            }
            Header::Routed(tag) => suite.routing.table.get(id(to), tag),
            _ => suite.routing.table.get(id(to), Tag(0)),
        };
        let route =
            match suite.pushback.as_ref().filter(|_| case.fabric.recovery.scheme == Scheme::F10) {
                Some(_) if here == to => Some((PortSet::default(), Tag(0))),
                Some(pushback) => Some((pushback.route(id(to)), Tag(0))),
                None => route.map(|route| (route.ports.to_word(), route.next)),
            };
        let is_at_end = !matches!(header, Header::Routed(_))
            || route.is_some_and(|(ports, _)| ports.is_empty());
        if here == to && is_at_end {
            walks.push(Walk { path, has_arrived: true });
            continue;
        }
        let (routed, next) = route.map(|(ports, next)| (ports.and(live), next)).unwrap_or_default();
        let detour = |failed| {
            let Some(pushback) = &suite.pushback else { return (PortSet::default(), header) };
            let detours =
                pushback.neighbours().detours::<MAX_GROUPS>(id(to), pushback.drained_ports());
            let (ports, failed) = detours.choose(failed, arrival, live);
            (ports.preferring(routed), Header::Detour(failed))
        };
        let labelled = tunnel.and_then(|tunnel| {
            links().find(|link| Some(&link.id.0.into()) == tunnel.get(path.len()))
        });
        let (ports, header) = match (header, labelled) {
            (Header::Label, Some(link)) => (PortSet::only(link.port), header),
            (Header::Detour(failed), _) => detour(failed),
            _ if routed.is_empty() => detour(0),
            _ => (routed, Header::Routed(next)),
        };
        for link in links().filter(|link| ports.contains(link.port)) {
            open.push((
                [&path[..], &[link.id.0.into()]].concat(),
                header,
                PortSet::only(link.far_port),
            ));
        }
        if ports.is_empty() {
            walks.push(Walk { path, has_arrived: false });
        }
    }
    walks
}
