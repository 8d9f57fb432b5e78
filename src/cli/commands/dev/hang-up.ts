/** Calls `stop` when the terminal is closed, which would otherwise end the process before it has cleaned up. */
export function onHangUp(stop: () => void): void {
  process.on('SIGHUP', () => {
    stop();
    // An ordinary exit restores the terminal's settings, and Node crashes in that when the terminal has gone.
    process.once('exit', () => process.removeAllListeners('SIGHUP').kill(process.pid, 'SIGHUP'));
  });
}
