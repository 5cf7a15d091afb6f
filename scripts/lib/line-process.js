import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';

/** A process that answers each line of tab-separated words with `ok <JSON>` or `error <text>`. */
export class LineProcess {
  /**
   * @param {string} command
   * @param {string[]} args
   */
  constructor(command, args) {
    this.child = spawn(command, args);
    this.log = '';
    this.child.stderr.on('data', (text) => (this.log = (this.log + text).slice(-4000)));
    this.child.stdin.on('error', () => {}); // `send` reports the end of the process.
    this.lines = createInterface(this.child.stdout)[Symbol.asyncIterator]();
    this.ended = new Promise((resolve) => this.child.once('close', resolve));
  }

  /** @param {unknown[]} words */
  async send(...words) {
    this.child.stdin.write(`${words.join('\t')}\n`);
    const { value = `error The process ended.\n${this.log}` } = await this.lines.next();
    if (!value.startsWith('ok ')) throw new Error(value);
    return JSON.parse(value.slice(3));
  }

  kill() {
    this.child.kill('SIGKILL');
    return this.ended;
  }
}

/**
 * The other end: serves `commands`, each a function of its words.
 * @param {Record<string, (...words: string[]) => unknown>} commands
 */
export async function serveLines(commands) {
  for await (const line of createInterface(process.stdin)) {
    const [name, ...words] = line.split('\t');
    try {
      console.log(`ok ${JSON.stringify((await commands[name](...words)) ?? null)}`);
    } catch (error) {
      console.log(`error ${error.code} ${error.message.replaceAll('\n', ' ')}`);
    }
  }
  process.exit();
}
