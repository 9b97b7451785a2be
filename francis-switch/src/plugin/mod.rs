//! Balancers and reactions that are plug-ins: the built-in ones, and users' own once they are built.

pub mod link;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use francis_common::balancer::abi::{Descriptor, Field, Kind};
use francis_common::schemes::Plugin;
use francis_common::schemes::conga::Conga;
use francis_common::schemes::drill::Drill;
use francis_common::schemes::spray::Spray;
use francis_control::apps::recovery::Scheme;
use francis_control::apps::routing::{Create, Lfa};
use francis_control::balancing::Balancer;
use francis_control::config::plugin::{Parameters, parameter_name};
use serde::{Deserialize, Serialize};

/// The pipeline before it is linked, and the names that it exports, one to a line.
pub static BITCODE: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/dataplane.bc"));
pub const EXPORTS: &str = include_str!(concat!(env!("OUT_DIR"), "/exports.txt"));
/// What `rustc --version` said when this program was built. A plug-in needs the same compiler, both
/// for its bitcode and for the layout of the Rust types that it shares with us.
pub const RUSTC_VERSION: &str = include_str!(concat!(env!("OUT_DIR"), "/rustc.txt"));

/// The files of a [`Built`] plug-in. Only a balancer has an object.
pub const LIBRARY: &str = "plugin.so";
pub const OBJECT: &str = "dataplane.o";

/// A user's own plug-in, compiled.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Built {
    /// The hash of its source file.
    pub sha256: String,
    pub directory: PathBuf,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Builds {
    pub balancer: Option<Built>,
    pub reaction: Option<Built>,
}

impl Builds {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Built {
    /// The library's static `FRANCIS_PLUGIN`. The library is never unloaded.
    ///
    /// # Safety
    ///
    /// That static must be a `T`.
    unsafe fn export<T: Copy>(&self) -> Result<T> {
        let path = self.directory.join(LIBRARY);
        // SAFETY: we built the library ourselves, with this program's compiler and interface.
        let loaded = unsafe { libloading::Library::new(&path) };
        let library = Box::leak(Box::new(loaded.with_context(|| cannot_read(&path))?));
        // SAFETY: as the caller promises.
        Ok(unsafe { **library.get::<*const T>(b"FRANCIS_PLUGIN")? })
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot load the plug-in {}", path.display())
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BalancerPlugin {
    pub(crate) kind: Plugin,
    built: Option<Built>,
}

impl BalancerPlugin {
    /// `None` for a balancer that is no plug-in.
    pub fn of(lb: Balancer, builds: &Builds) -> Option<Self> {
        let kind = match lb {
            Balancer::Spray => Plugin::Spray,
            Balancer::Drill => Plugin::Drill,
            Balancer::Conga => Plugin::Conga,
            Balancer::Own(_) => Plugin::Linked,
            _ => return None,
        };
        Some(Self { kind, built: builds.balancer.clone().filter(|_| kind == Plugin::Linked) })
    }

    pub fn descriptor(&self) -> Result<Descriptor> {
        Ok(match (self.kind, &self.built) {
            (Plugin::Spray, _) => Descriptor::of::<Spray>(),
            (Plugin::Drill, _) => Descriptor::of::<Drill>(),
            (Plugin::Conga, _) => Descriptor::of::<Conga>(),
            // SAFETY: a balancer's library exports its descriptor.
            (Plugin::Linked, Some(built)) => unsafe { built.export()? },
            (Plugin::Linked, None) => bail!("the balancer has not been built"),
        })
    }

    /// The XDP program that a user's own balancer is linked into.
    pub(crate) fn object(&self) -> Result<Option<Vec<u8>>> {
        let path = self.built.as_ref().map(|built| built.directory.join(OBJECT));
        path.map(|path| fs::read(&path).with_context(|| cannot_read(&path))).transpose()
    }

    /// Every parameter that the balancer declares, with its value from `given` or else its default.
    pub fn parameters(&self, given: &Parameters) -> Result<Parameters> {
        let fields = fields_of_kind(self.descriptor()?.fields, Kind::Parameter).into_iter();
        let value = |(name, field): (String, &Field)| {
            let value = given.get(&name).copied().unwrap_or(field.default);
            (name, value)
        };
        Ok(fields.map(value).collect())
    }
}

pub(crate) fn fields_of_kind(fields: &[Field], kind: Kind) -> BTreeMap<String, &Field> {
    let own = fields.iter().filter(|field| field.kind == kind);
    own.map(|field| (parameter_name(field.name), field)).collect()
}

/// A hash of the plug-ins, which neighbours must share. It is 0 if there is none.
pub fn digest(lb: Balancer, builds: &Builds) -> u64 {
    let built_in = (lb.is_plugin() && lb.folder().is_none()).then(|| lb.name());
    let own = [&builds.balancer, &builds.reaction].into_iter().flatten().map(|it| &*it.sha256);
    let bytes = built_in.into_iter().chain(own).flat_map(str::bytes);
    bytes.fold(0, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

/// `None` for a way to recover that is no plug-in.
pub fn reaction(scheme: Scheme, builds: &Builds) -> Result<Option<Create>> {
    Ok(match (scheme, &builds.reaction) {
        (Scheme::Lfa, _) => Some(|| Box::<Lfa>::default()),
        // SAFETY: a reaction's library exports the function that makes one.
        (Scheme::Own(_), Some(built)) => Some(unsafe { built.export()? }),
        (Scheme::Own(_), None) => bail!("the reaction has not been built"),
        _ => None,
    })
}
