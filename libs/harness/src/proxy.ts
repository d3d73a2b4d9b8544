import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

interface Pair {
  near: Socket;
  far: Socket | undefined;
}

/** A way to a port on loopback that can fail as networks do. */
export class Proxy {
  port = 0;
  /** How many connections it has been asked for. */
  connections = 0;
  private cuts = 0;
  private readonly live = new Set<Pair>();
  private readonly all = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (near) => this.accept(near)).unref();

  private constructor(private target: number) {}

  static async to(target: number): Promise<Proxy> {
    const proxy = new Proxy(target);
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    proxy.port = (proxy.server.address() as AddressInfo).port;
    return proxy;
  }

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  /** The connections that it has stay open, and never pass another byte. New ones work. */
  forget(): void {
    for (const pair of this.live) {
      for (const socket of [pair.near, pair.far]) socket?.unpipe().resume();
      this.live.delete(pair);
    }
  }

  /** Nor do new ones, until what this returns is called. */
  cut(): () => void {
    this.cuts++;
    this.forget();
    return () => {
      this.cuts--;
    };
  }

  /** Requests on the connections that it has still arrive, and their answers do not. */
  dropAnswers(): void {
    for (const { far } of this.live) far?.unpipe().resume();
  }

  /** As a name that is given another address: the connections that it has are closed. */
  moveTo(target: number): void {
    this.target = target;
    for (const socket of this.all) socket.destroy();
  }

  close(): void {
    this.server.close();
    for (const socket of this.all) socket.destroy();
  }

  private accept(near: Socket): void {
    this.connections++;
    const far = this.cuts > 0 ? undefined : connect({ host: '127.0.0.1', port: this.target, noDelay: true });
    const pair = { near, far };
    for (const [socket, other] of [
      [near, far],
      [far, near],
    ]) {
      if (!socket) continue;
      this.all.add(socket.unref());
      socket
        .on('error', () => undefined)
        .on('close', () => {
          this.all.delete(socket);
          if (this.live.delete(pair)) other?.destroySoon();
          // The far end would find out by its own keep-alives in the end, which this proxy answers for ever.
          else setTimeout(() => other?.destroy(), 30_000).unref();
        });
      if (other) socket.pipe(other);
      else socket.resume();
    }
    if (far) this.live.add(pair);
  }
}
