//! Reads a crate into modules: what each one defines, and every path that it names.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, Spacing, TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, Meta, UseTree, Visibility};

/// The segments of a path. A module's own path starts below the crate's root, which has none.
pub type Path = Vec<String>;
pub type Crate = BTreeMap<Path, Module>;
/// Gives the text of a file, if it exists.
pub type Read<'a> = &'a dyn Fn(&str) -> Option<String>;

#[derive(Default)]
pub struct Module {
    pub file: String,
    /// The module that the file as a whole is. It is an ancestor, for `mod name { … }`.
    pub file_module: Path,
    pub items: BTreeSet<String>,
    pub macros: BTreeSet<String>,
    /// What each name that a `use` brings in stands for.
    pub aliases: BTreeMap<String, Path>,
    pub globs: Vec<Path>,
    pub mentions: Vec<Mention>,
}

pub struct Mention {
    pub path: Path,
    pub line: usize,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Code,
    MacroCall,
    Use,
    Glob,
    ReExport,
}

pub fn read_crate(folder: &str, read: Read) -> Crate {
    let mut modules = Crate::new();
    read_file(&mut modules, folder, Path::new(), read);
    modules
}

fn read_file(modules: &mut Crate, folder: &str, path: Path, read: Read) {
    let stem = if path.is_empty() { "lib".to_owned() } else { path.join("/") };
    let (file, text) = [format!("{folder}/{stem}.rs"), format!("{folder}/{stem}/mod.rs")]
        .into_iter()
        .find_map(|file| read(&file).map(|text| (file, text)))
        .unwrap_or_else(|| panic!("{folder} has neither {stem}.rs nor {stem}/mod.rs"));
    let syntax = syn::parse_file(&text)
        .unwrap_or_else(|error| panic!("{file}:{}: {error}", error.span().start().line));
    if is_test(&syntax.attrs) {
        return;
    }
    let mut reader = Reader { modules, file, file_module: path.clone(), path, children: vec![] };
    reader.module();
    reader.visit_file(&syntax);
    for child in reader.children {
        read_file(modules, folder, child, read);
    }
}

fn is_test(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| match &attribute.meta {
        Meta::List(list) if list.path.is_ident("cfg") => {
            let condition = list.tokens.to_string().replace(' ', "");
            condition == "test" || condition.starts_with("all(test,")
        }
        meta => meta.path().is_ident("test"),
    })
}

struct Reader<'a> {
    modules: &'a mut Crate,
    file: String,
    file_module: Path,
    /// The module that is being read.
    path: Path,
    /// The modules that this file declares, and that have files of their own.
    children: Vec<Path>,
}

impl Reader<'_> {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.path.clone()).or_insert_with(|| Module {
            file: self.file.clone(),
            file_module: self.file_module.clone(),
            ..Module::default()
        })
    }

    fn mention<'a>(&mut self, segments: impl IntoIterator<Item = &'a Ident>, kind: Kind) {
        let segments = Vec::from_iter(segments);
        let Some(last) = segments.last() else { return };
        let path = segments.iter().map(ToString::to_string).collect();
        self.module().mentions.push(Mention { path, line: last.span().start().line, kind });
    }

    fn read_use<'a>(&mut self, mut path: Vec<&'a Ident>, tree: &'a UseTree, is_public: bool) {
        let (last, name) = match tree {
            UseTree::Path(step) => {
                path.push(&step.ident);
                return self.read_use(path, &step.tree, is_public);
            }
            UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|it| self.read_use(path.clone(), it, is_public));
            }
            UseTree::Glob(_) => {
                self.module().globs.push(path.iter().map(ToString::to_string).collect());
                return self.mention(path, if is_public { Kind::ReExport } else { Kind::Glob });
            }
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(&rename.rename)),
        };
        path.extend((last != "self").then_some(last));
        let name = name.or(path.last().copied()).unwrap_or(last).to_string();
        self.module().aliases.insert(name, path.iter().map(ToString::to_string).collect());
        self.mention(path, if is_public { Kind::ReExport } else { Kind::Use });
    }

    /// Finds the paths in a macro or an attribute, whose syntax is unknown.
    fn read_tokens(&mut self, tokens: TokenStream) {
        let tokens = Vec::from_iter(tokens);
        let is = |at: usize, sign| {
            matches!(tokens.get(at), Some(TokenTree::Punct(it))
                if it.as_char() == sign && (sign != ':' || it.spacing() == Spacing::Joint))
        };
        let (mut path, mut is_member) = (Vec::new(), false);
        for (at, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) => self.read_tokens(group.stream()),
                TokenTree::Ident(ident) => {
                    is_member |= at > 1 && is(at - 1, '.') && !is(at - 2, '.');
                    path.push(ident);
                    if is(at + 1, ':') && matches!(tokens.get(at + 3), Some(TokenTree::Ident(_))) {
                        continue;
                    }
                    let is_call = is(at + 1, '!') && !is(at + 2, '=');
                    let path = std::mem::take(&mut path);
                    if !std::mem::take(&mut is_member) {
                        self.mention(path, if is_call { Kind::MacroCall } else { Kind::Code });
                    }
                }
                _ => {}
            }
        }
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(it) => (&it.attrs, Some(&it.ident)),
            Item::Enum(it) => (&it.attrs, Some(&it.ident)),
            Item::Fn(it) => (&it.attrs, Some(&it.sig.ident)),
            Item::Macro(it) => (&it.attrs, it.ident.as_ref()),
            Item::Static(it) => (&it.attrs, Some(&it.ident)),
            Item::Struct(it) => (&it.attrs, Some(&it.ident)),
            Item::Trait(it) => (&it.attrs, Some(&it.ident)),
            Item::Type(it) => (&it.attrs, Some(&it.ident)),
            Item::Union(it) => (&it.attrs, Some(&it.ident)),
            Item::Impl(it) => (&it.attrs, None),
            Item::Mod(it) => (&it.attrs, None),
            Item::Use(it) => (&it.attrs, None),
            _ => return visit::visit_item(self, item),
        };
        if is_test(attributes) {
            return;
        }
        self.module().items.extend(name.map(ToString::to_string));
        if let Item::Macro(_) = item {
            self.module().macros.extend(name.map(ToString::to_string));
        }
        visit::visit_item(self, item);
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        match item {
            ImplItem::Fn(it) if is_test(&it.attrs) => {}
            ImplItem::Const(it) if is_test(&it.attrs) => {}
            _ => visit::visit_impl_item(self, item),
        }
    }

    fn visit_item_mod(&mut self, module: &syn::ItemMod) {
        self.path.push(module.ident.to_string());
        match &module.content {
            Some((_, items)) => {
                self.module();
                items.iter().for_each(|item| self.visit_item(item));
            }
            None => self.children.push(self.path.clone()),
        }
        self.path.pop();
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.read_use(Vec::new(), &item.tree, !matches!(item.vis, Visibility::Inherited));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mention(path.segments.iter().map(|segment| &segment.ident), Kind::Code);
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.mention(call.path.segments.iter().map(|segment| &segment.ident), Kind::MacroCall);
        self.read_tokens(call.tokens.clone());
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.read_tokens(list.tokens.clone());
    }

    /// `pub(in crate::lab)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}
}
