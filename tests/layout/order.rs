//! One crate's section of `order.txt`.

#[derive(Default)]
pub struct Order {
    /// The names on each line, from the highest line to the lowest.
    pub layers: Vec<Vec<String>>,
    /// The module whose children must not import each other.
    pub apart: Option<String>,
    /// The only module that may use clap, or print.
    pub terminal: Option<String>,
}

impl Order {
    pub fn parse(text: &str, name: &str) -> Self {
        let lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with('#'));
        let section = lines.skip_while(|&line| line != format!("[{name}]")).skip(1);
        let mut order = Self::default();
        for line in section.take_while(|line| !line.starts_with('[')) {
            match line.split_once(':') {
                Some(("apart", module)) => order.apart = Some(module.trim().into()),
                Some(("terminal", module)) => order.terminal = Some(module.trim().into()),
                Some((rule, _)) => panic!("order.txt: no rule {rule:?} (use apart or terminal)"),
                None => order.layers.push(line.split_whitespace().map(Into::into).collect()),
            }
        }
        assert!(!order.layers.is_empty(), "order.txt lists no modules under [{name}]");
        order
    }

    /// The line of the top-level module that `module` is in, from 1. The crate's root has 0.
    pub fn layer(&self, module: &[String]) -> Option<usize> {
        let Some(top) = module.first() else { return Some(0) };
        let find = |name: &str| self.layers.iter().position(|it| it.iter().any(|it| it == name));
        find(top).or_else(|| find("*")).map(|index| index + 1)
    }
}
