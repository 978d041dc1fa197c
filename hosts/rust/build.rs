//! Links the static library of the installation that holds this crate, or else pkg-config's.

use std::env;
use std::path::PathBuf;
use std::process::{exit, Command};

/// An installed crate is in PREFIX/share/gcd/rust.
fn installed() -> Option<PathBuf> {
    let here = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR")?).canonicalize().ok()?;
    here.ends_with("share/gcd/rust").then(|| here.join("../../../lib"))
}

fn from_pkg_config(name: &str) -> Option<PathBuf> {
    let output = Command::new("pkg-config").args(["--variable=libdir", name]).output().ok()?;
    let folder = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| folder.trim_end().into())
}

fn main() {
    let name = if env::var_os("CARGO_FEATURE_CLIENT").is_some() { "gcd-client" } else { "gcd" };
    let file = format!("lib{name}.a");
    let has_library = |folder: &PathBuf| folder.join(&file).exists();
    let folder = installed().filter(has_library);
    let folder =
        folder.or_else(|| from_pkg_config(name).filter(has_library)).unwrap_or_else(|| {
            eprintln!(
                "cannot find {file}: install gcd, then depend on PREFIX/share/gcd/rust, or add \
             PREFIX/lib/pkgconfig to PKG_CONFIG_PATH"
            );
            exit(1)
        });
    println!("cargo:rerun-if-env-changed=PKG_CONFIG_PATH");
    println!("cargo:rerun-if-changed={}", folder.join(&file).display());
    println!("cargo:rustc-link-search=native={}", folder.display());
    println!("cargo:rustc-link-lib=static={name}");
}
