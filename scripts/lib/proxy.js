import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { freePort } from './project.js';

/** Stands between a client and a server on loopback, to delay, cut or silence their traffic. */
export class Proxy {
  /** Added to each round trip. */
  delayMs = 0;
  /** What befalls the connections that open from now on: 'pass', 'cut' or 'silent'. */
  mode = 'pass';
  /**
   * Called when the server answers, before the answer is passed on.
   * @type {(() => void) | undefined}
   */
  onAnswer;
  /**
   * Called for each new connection. What it returns hears the bytes that the client sends.
   * @type {(() => (bytes: Buffer) => void) | undefined}
   */
  overhear;
  /** @type {Set<{ sockets: import('node:net').Socket[], silent: boolean }>} */
  links = new Set();
  /** The server's port. A change sends new connections elsewhere, as a balancer does. */
  target = 0;
  url = '';
  server = createServer({ noDelay: true });

  /** @param {string} url */
  async start(url) {
    const port = await freePort();
    this.target = Number(new URL(url).port);
    this.server.on('connection', (client) => this.link(client, this.target));
    await once(this.server.listen(port, '127.0.0.1'), 'listening');
    this.url = Object.assign(new URL(url), { port }).href;
    return this;
  }

  cut() {
    for (const { sockets } of this.links) for (const socket of sockets) socket.destroy();
  }

  /** The open connections drop everything from now on, and neither end is told. */
  silence() {
    for (const link of this.links) link.silent = true;
  }

  stop() {
    this.cut();
    return new Promise((resolve) => this.server.close(resolve));
  }

  /**
   * @param {import('node:net').Socket} client
   * @param {number} port
   */
  link(client, port) {
    if (this.mode === 'cut') return client.destroy();
    const server = connect({ host: '127.0.0.1', port, noDelay: true });
    const link = { sockets: [client, server], silent: this.mode === 'silent' };
    this.links.add(link);
    if (this.overhear) client.on('data', this.overhear());
    client.on('data', (bytes) => {
      if (link.silent) return;
      if (this.delayMs > 0) setTimeout(() => server.write(bytes), this.delayMs);
      else server.write(bytes);
    });
    server.on('data', (bytes) => {
      this.onAnswer?.();
      if (!link.silent) client.write(bytes);
    });
    for (const socket of link.sockets) socket.on('error', () => {});
    server.on('close', () => link.silent || client.destroy());
    client.on('close', () => {
      server.destroy();
      this.links.delete(link);
    });
  }
}
