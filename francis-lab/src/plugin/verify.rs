//! Has the kernel check a user's balancer, and traces a refusal back to the user's own line.

use anyhow::Result;
use francis_control::balancing::Balancer;
use francis_control::config::plugin::Folder;
use francis_switch::dataplane::{DataPlane, Refused};
use francis_switch::plugin::{BalancerPlugin, Builds, Built};

use crate::failure::refuse;

/// `name` is the path of the source.
pub fn check(folder: Folder, built: &Built, name: &str, source: &str) -> Result<()> {
    let builds = Builds { balancer: Some(built.clone()), reaction: None };
    let plugin = BalancerPlugin::of(Balancer::Own(folder), &builds);
    let Err(error) = DataPlane::load(true, false, None, plugin.as_ref()) else { return Ok(()) };
    // If the program fails without the balancer too, the machine is the cause.
    DataPlane::load(true, false, None, None)?;
    match error.downcast_ref::<Refused>() {
        Some(refused) => refuse!("{}", explain(&refused.log, name, source)),
        None if format!("{error:#}").contains("relocating") => {
            refuse!(
                "{name} copies or compares a large value, and XDP has no function for that (work on one number at a time)"
            )
        }
        None => refuse!("{name}: {error:#}"),
    }
}

fn explain(log: &str, name: &str, source: &str) -> String {
    let is_summary = |line: &&str| {
        ["processed ", "verification time", "stack depth", "cur state", "old state"]
            .iter()
            .any(|it| line.starts_with(it))
    };
    let reason =
        log.lines().rfind(|line| !line.trim().is_empty() && !is_summary(line)).unwrap_or_default();
    let mend = if log.contains("infinite loop detected") {
        "it can panic here, or loop for ever (check each index and divisor first, and give each loop a constant limit)"
    } else if ["too large", "too complex", "back-edge"].iter().any(|it| reason.contains(it)) {
        "it has too many paths to check (give each loop a small constant limit and few branches, or use `ports.least_by`)"
    } else if log.contains("combined stack size") {
        "its variables need too much stack (keep large ones in a Table)"
    } else {
        "it cannot prove that this is safe"
    };
    match last_own_line(log, source) {
        Some((number, text)) => format!(
            "{name}:{number}: the kernel's verifier refuses the balancer: {mend}\n    {text}\nThe verifier says: {reason}"
        ),
        None => format!(
            "{name}: the kernel's verifier refuses the balancer: {mend}\nThe verifier says: {reason}"
        ),
    }
}

/// The log quotes the source along the path that failed. Since Linux 6.9, it adds `@ FILE:LINE`.
fn last_own_line<'a>(log: &str, source: &'a str) -> Option<(usize, &'a str)> {
    let lines: Vec<&str> = source.lines().map(str::trim).collect();
    log.lines().rev().find_map(|line| {
        let quote = line.strip_prefix(';')?;
        let place = quote.rsplit_once(" @ ").and_then(|(_, place)| place.split_once(".rs:"));
        let index = match place {
            Some(("plugin", number)) => number.trim().parse::<usize>().ok()?.checked_sub(1)?,
            Some(_) => return None,
            // A line of brackets alone could be from any file.
            None if !quote.contains(char::is_alphanumeric) => return None,
            None => lines.iter().position(|own| *own == quote.trim())?,
        };
        Some((index + 1, *lines.get(index)?))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SOURCE: &str = "fn choose() {\n    let a = 1;\n    table[a]\n}\n";

    #[test]
    fn the_last_quoted_line_of_the_users_file_is_named_on_old_and_new_kernels() {
        let old = "; let a = 1;\n5: (b7) r1 = 1\n; table[a]\n6: (85) call pc+3\n; }\n; loop {}\n";
        let new = "; table[a] @ plugin.rs:3\n; let a = 1; @ queue.rs:2\n";
        for log in [old, new] {
            let log = format!("{log}infinite loop detected at insn 9\nprocessed 40 insns");
            let message = explain(&log, "mine/src/lib.rs", SOURCE);
            assert!(message.starts_with("mine/src/lib.rs:3: ") && message.contains("can panic"));
            assert!(
                message.ends_with("table[a]\nThe verifier says: infinite loop detected at insn 9")
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_log_gives_a_line_of_the_file_or_none(log in "(;|\n| @ |plugin|\\.rs:|[0-9]{1,21}|table\\[a\\]|é){0,20}") {
            prop_assert!(last_own_line(&log, SOURCE).is_none_or(|(number, _)| (1..=4).contains(&number)));
        }
    }
}
