//! Edits a balancer's LLVM IR, as `rustc` prints it, so that it suits BPF and its verifier.

use std::collections::HashMap;

/// More inlined calls than this would not fit the stack of a BPF program.
const MAX_DEPTH: usize = 1000;

/// `own_file` is the name under which the user's source was compiled.
pub fn for_bpf(ir: &str, own_file: &str) -> String {
    let nodes: HashMap<&str, &str> = ir
        .lines()
        .filter(|line| line.starts_with('!'))
        .filter_map(|line| line.split_once(" = "))
        .collect();
    let edit = |line: &str| {
        // Inlined, a panic is an endless loop at the user's line. As a call, it could not be loaded.
        if line.starts_with("attributes #") {
            return line.replace(" noinline ", " alwaysinline ");
        }
        // The verifier quotes only the innermost source line, which is seldom the user's.
        if let Some((id, node)) = line.split_once(" = ")
            && let Some(start) = node.find("!DILocation(").filter(|_| id.starts_with('!'))
            && let Some(own) = own_location(&nodes, node, own_file)
        {
            return format!("{id} = {}{}", &node[..start], own.trim_start_matches("distinct "));
        }
        // A program has no `memset` to call.
        line.replace("@llvm.memset.p0", "@llvm.memset.inline.p0")
    };
    ir.lines().map(|line| edit(line) + "\n").collect()
}

/// The innermost location in the user's file, among `node` and the calls that it was inlined at.
fn own_location<'a>(
    nodes: &HashMap<&str, &'a str>,
    node: &'a str,
    own_file: &str,
) -> Option<&'a str> {
    let follow = |node: &str, field: &str| {
        let id = node.split_once(field)?.1.split([',', ')']).next()?;
        nodes.get(id).copied()
    };
    let is_own = |location: &&str| {
        let file = follow(location, " scope: ").and_then(|scope| follow(scope, " file: "));
        file.is_some_and(|file| file.contains(&format!("filename: \"{own_file}\"")))
    };
    std::iter::successors(Some(node), |node| follow(node, " inlinedAt: "))
        .take(MAX_DEPTH)
        .find(is_own)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const IR: &str = r#"!1 = !DIFile(filename: "plugin.rs", directory: "/")
!2 = !DIFile(filename: "option.rs", directory: "/")
!3 = distinct !DISubprogram(name: "choose", scope: !1, file: !1, line: 4)
!4 = distinct !DISubprogram(name: "unwrap", scope: !2, file: !2, line: 900)
!5 = distinct !DILocation(line: 7, column: 3, scope: !3)
!6 = !DILocation(line: 901, column: 9, scope: !4, inlinedAt: !5)
!7 = !DILocation(line: 902, column: 9, scope: !4)
"#;

    #[test]
    fn inlined_code_takes_the_line_of_the_users_call() {
        let expected = IR.replace(
            "line: 901, column: 9, scope: !4, inlinedAt: !5",
            "line: 7, column: 3, scope: !3",
        );
        assert_eq!(for_bpf(IR, "plugin.rs"), expected);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_references_keep_the_number_of_lines(from in 1..8, to in 0..9) {
            let ir = IR.replace(&format!(": !{from}"), &format!(": !{to}"));
            prop_assert_eq!(for_bpf(&ir, "plugin.rs").lines().count(), 7);
        }
    }
}
