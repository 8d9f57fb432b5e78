// Loaded into a worker's process. SIGSTOP stops it at the worst moment: as it hands its first parked command to the network.
import { Socket } from 'node:net';

const { write } = Socket.prototype;
Socket.prototype.write = function (bytes, ...rest) {
  if (Buffer.isBuffer(bytes) && bytes.includes('behest-parked') && bytes.includes('"kind":"command"')) {
    Socket.prototype.write = write;
    console.error('stopping before it parks');
    process.kill(process.pid, 'SIGSTOP');
  }
  return write.call(this, bytes, ...rest);
};
