//! Whether the daemon's user can read what root has read for the check.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use nix::unistd::{User, getegid, geteuid, getgrouplist, getgroups, setegid, seteuid, setgroups};

use crate::cli::{Error, Result};
use crate::config::DEFAULT_CONFIG_FILE;

const SERVICE_USER: &str = "vpnrr";
/// By the unit's `ProtectHome` and `PrivateTmp`.
const HIDDEN_FROM_SERVICE: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];

/// Fails if the user who will run the file cannot read one of `files`, which include the file itself. For a file
/// that only may become the service's, it gives warnings about the others.
pub fn check(config: &Path, files: &[PathBuf], named: Option<&str>) -> Result<Vec<String>> {
    if let Some(name) = named {
        let user = find(name)?.ok_or_else(|| Error::Usage(format!("there is no user {name:?}")))?;
        if !geteuid().is_root() && geteuid() != user.uid {
            return Err(Error::usage("only root can check for another user: use sudo"));
        }
        return refuse(unreadable(&user, files)?).map(|()| Vec::new());
    }
    let Some(user) = find(SERVICE_USER)?.filter(|_| geteuid().is_root()) else { return Ok(Vec::new()) };
    let others: Vec<_> = files.iter().filter(|file| *file != config).cloned().collect();
    if real(config) != real(Path::new(DEFAULT_CONFIG_FILE)) {
        return unreadable(&user, &others);
    }
    refuse(unreadable(&user, files)?)?;
    let hidden = others.iter().filter(|file| HIDDEN_FROM_SERVICE.iter().any(|place| real(file).starts_with(place)));
    Ok(hidden
        .map(|file| format!("the systemd unit hides {} from the service: move it to /etc/vpnrr", file.display()))
        .collect())
}

fn find(name: &str) -> Result<Option<User>> {
    User::from_name(name).map_err(|cause| Error::Failure(format!("cannot look up the user {name:?}: {cause}")))
}

fn real(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

fn refuse(problems: Vec<String>) -> Result {
    if problems.is_empty() { Ok(()) } else { Err(Error::Usage(problems.join("\n"))) }
}

/// Opens each file as the user, so that directories and ACLs count as well as its mode.
fn unreadable(user: &User, files: &[PathBuf]) -> Result<Vec<String>> {
    let name = &user.name;
    let paths = files.iter().map(std::path::absolute).collect::<io::Result<Vec<_>>>().map_err(Error::failure)?;
    let problem = |file: &PathBuf| {
        let cause = File::open(file).err()?;
        let advice = "give it that user's group and the mode 640, in a directory that the user may enter";
        Some(format!("the user {name} cannot read {}: {cause}; {advice}", file.display()))
    };
    as_user(user, || paths.iter().filter_map(problem).collect())
        .map_err(|cause| Error::Failure(format!("cannot act as the user {name}: {cause}")))
}

fn as_user<T>(user: &User, act: impl FnOnce() -> T) -> io::Result<T> {
    let (uid, gid, groups) = (geteuid(), getegid(), getgroups()?);
    if uid == user.uid {
        return Ok(act());
    }
    setgroups(&getgrouplist(&std::ffi::CString::new(user.name.clone())?, user.gid)?)?;
    setegid(user.gid)?;
    seteuid(user.uid)?;
    let outcome = act();
    seteuid(uid)?;
    setegid(gid)?;
    setgroups(&groups)?;
    Ok(outcome)
}
