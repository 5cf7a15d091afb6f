import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { root } from './project.js';

/** @type {Map<string, string>} */
const classpaths = new Map();

/**
 * Builds `test/java` against one peer, a profile of its `pom.xml`, and gives the class path.
 * @param {string} peer
 */
export function classpathOf(peer) {
  const known = classpaths.get(peer);
  if (known) return known;
  const cwd = join(root, 'test/java');
  const env = { MAVEN_OPTS: '-XX:TieredStopAtLevel=1', ...process.env };
  try {
    execFileSync('mvn', ['--batch-mode', '--quiet', `-P${peer}`, `-Dpeer=${peer}`, 'compile'], {
      cwd,
      env,
    });
  } catch (cause) {
    throw new Error(
      `Maven could not build the Java writer. It needs JDK 17 or later.\n${cause.stdout ?? cause.message}`,
      { cause },
    );
  }
  const target = join(cwd, 'target', peer);
  const classpath =
    join(target, 'classes') + delimiter + readFileSync(join(target, 'classpath'), 'utf8');
  classpaths.set(peer, classpath);
  return classpath;
}

/** @type {Record<string, string[]>} */
const JDBC = {
  postgres: ['postgresql', 'org.postgresql.Driver'],
  mariadb: ['mariadb', 'org.mariadb.jdbc.Driver'],
  mysql: ['mysql', 'com.mysql.cj.jdbc.Driver'],
};

/**
 * JPA's settings for TypeORM's.
 * @param {{ type: string, url: string, query?: string, h2Url?: string }} database
 */
export function jdbcSettings({ type, url, query = '', h2Url }) {
  if (h2Url) return { 'jakarta.persistence.jdbc.url': h2Url };
  const { host, pathname, username, password } = new URL(url);
  const [scheme, driver] = JDBC[type];
  return {
    'jakarta.persistence.jdbc.url': `jdbc:${scheme}://${host}${pathname}${query || (type === 'mysql' ? '?allowPublicKeyRetrieval=true' : '')}`,
    'jakarta.persistence.jdbc.driver': driver,
    'jakarta.persistence.jdbc.user': decodeURIComponent(username),
    'jakarta.persistence.jdbc.password': decodeURIComponent(password),
  };
}

/** @param {object} settings */
export const asWords = (settings) => Object.entries(settings).map((pair) => pair.join('='));
