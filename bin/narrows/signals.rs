//! Ctrl-C and its kin.

use narrows::{Error, Interrupt, Result};
use tokio::signal::unix::{SignalKind, signal};

/// An interrupt that the first SIGINT or SIGTERM raises. A third such signal ends the process at once.
pub fn interrupt() -> Result<Interrupt> {
    let failed = |error| Error::Failed(format!("cannot listen for signals: {error}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().map_err(failed)?;
    let listen = |kind| runtime.block_on(async { signal(kind) }).map_err(failed);
    let (mut ctrl_c, mut terminate) = (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?);
    let interrupt = Interrupt::default();
    let raised = interrupt.clone();
    let watch = async move {
        // Two are allowed for, since `timeout` signals both the process and its group.
        for _ in 0..3 {
            tokio::select! { _ = ctrl_c.recv() => {}, _ = terminate.recv() => {} }
            raised.raise();
        }
        std::process::exit(crate::INTERRUPTED.into())
    };
    std::thread::Builder::new().spawn(move || runtime.block_on(watch)).map_err(failed)?;
    Ok(interrupt)
}
