import { connect, createServer } from 'node:net';

/** Stands between a client and a server on loopback, to delay, cut or silence their traffic. */
export class Proxy {
  /** Added to each round trip. */
  delayMs = 0;
  /** What befalls the connections that open from now on: 'pass', 'cut' or 'silent'. */
  mode = 'pass';
  /** Called when the server answers, before the answer is passed on. */
  onAnswer;
  links = new Set();

  async start(url) {
    const target = new URL(url);
    this.server = createServer({ noDelay: true }, (client) =>
      this.link(client, Number(target.port)),
    );
    await new Promise((resolve) => this.server.listen(0, '127.0.0.1', resolve));
    this.url = Object.assign(new URL(url), { port: this.server.address().port }).href;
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

  link(client, port) {
    if (this.mode === 'cut') return client.destroy();
    const server = connect({ host: '127.0.0.1', port, noDelay: true });
    const link = { sockets: [client, server], silent: this.mode === 'silent' };
    this.links.add(link);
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
