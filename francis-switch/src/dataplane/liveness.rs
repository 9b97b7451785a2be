//! The maps of the in-band probes: see `francis-ebpf/src/link.rs`.

use anyhow::{Context, Result};
use aya::maps::{ArrayOfMaps, DevMap, Map, MapData};
use aya_obj::generated::bpf_map_type::BPF_MAP_TYPE_DEVMAP;
use francis_common::Port;

use super::DataPlane;

impl DataPlane {
    /// Returns a job that enables in-band probes on each port's interface. The kernel takes many
    /// milliseconds over each, and until then the port alerts the daemon instead.
    pub fn allow_in_band_probes(
        &mut self,
        ports: Vec<(Port, u32)>,
    ) -> Result<impl FnOnce() -> Result<()> + use<>> {
        let in_band_probes = self.ebpf.take_map("PROBE_PAIRS").context("no PROBE_PAIRS map")?;
        let mut in_band_probes = ArrayOfMaps::<_, MapData>::try_from(in_band_probes)?;
        Ok(move || {
            for (port, ifindex) in ports {
                let layout = aya_obj::Map::new_from_params(BPF_MAP_TYPE_DEVMAP as u32, 4, 8, 2, 0);
                let mut map = Map::DevMap(MapData::create(layout, "probe_pair", None)?);
                let mut pair = DevMap::try_from(&mut map)?;
                (0..2).try_for_each(|index| pair.set(index, ifindex, None, 0))?;
                if let Map::DevMap(pair) = &map {
                    in_band_probes
                        .set(port.0.into(), pair, 0)
                        .context("cannot set up in-kernel probes")?;
                }
            }
            Ok(())
        })
    }
}
