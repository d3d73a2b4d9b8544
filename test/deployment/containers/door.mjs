// Runs in the namespace of a network's bridge, and hands sockets of that namespace to its parent.
import { connect, createServer } from 'node:net';

// A message that cannot be sent means the same: the parent has hung up.
for (const event of ['disconnect', 'error']) process.on(event, () => process.exit());
process.on('message', ({ id, listen, dial }) => {
  const fail = ({ message }) => process.send({ id, error: message });
  if (listen) {
    createServer({ pauseOnConnect: true }, (socket) => process.send({ id, accepted: true }, socket))
      .on('error', fail)
      .listen(listen, () => process.send({ id }));
  } else {
    // Paused, it reads nothing that the parent should.
    const socket = connect(dial, () => process.send({ id }, socket))
      .pause()
      .on('error', fail);
  }
});
