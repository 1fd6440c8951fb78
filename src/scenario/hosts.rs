//! The table `[hosts]`.

use std::net::IpAddr;

use crate::Result;
use crate::params::Params;

/// Where each process runs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hosts {
    pub sender: Host,
    pub relay: Host,
    pub receiver: Host,
    /// A file for `ssh -F`, in place of the user's own configuration.
    pub ssh_config: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Host {
    /// As `ssh` takes it; `None` is this machine.
    pub ssh: Option<String>,
    /// Where it sends and receives the experiment's packets.
    pub address: Option<IpAddr>,
    /// The path of `narrows` there.
    pub program: String,
}

pub(super) fn read(params: &mut Params) -> Result<Hosts> {
    let program = params.get("program", "narrows".to_owned(), "the path of narrows on the other machines")?;
    Ok(Hosts {
        sender: read_host(params, "sender", &program)?,
        relay: read_host(params, "relay", &program)?,
        receiver: read_host(params, "receiver", &program)?,
        ssh_config: params.optional("ssh_config", "a file for ssh -F, in place of your own configuration")?,
    })
}

/// A destination, or a table with more.
fn read_host(params: &mut Params, role: &'static str, program: &str) -> Result<Host> {
    if !params.has_table(role) {
        return Ok(Host { ssh: read_destination(params, role)?, address: None, program: program.into() });
    }
    let host = params.table(role, "", |params| {
        let ssh = read_destination(params, "ssh")?;
        let address = params.optional::<String>("address", "its IP address for the experiment's packets")?;
        let address =
            address.map(|text| text.parse().map_err(|_| params.error("address", "must be an IP address")));
        let own_program = params.optional("program", "the path of narrows there")?;
        Ok(Host {
            ssh,
            address: address.transpose()?,
            program: own_program.unwrap_or_else(|| program.into()),
        })
    })?;
    Ok(host.unwrap_or_default())
}

fn read_destination(params: &mut Params, key: &'static str) -> Result<Option<String>> {
    let destination: Option<String> =
        params.optional(key, "the machine, as ssh takes it; this one if left out")?;
    let is_sound =
        |name: &String| !name.is_empty() && !name.starts_with('-') && !name.contains(char::is_whitespace);
    params.require(
        destination.iter().all(is_sound),
        key,
        "must be a host as ssh takes it, such as user@node1",
    )?;
    Ok(destination)
}
