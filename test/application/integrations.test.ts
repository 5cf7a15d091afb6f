import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { validateSync } from 'class-validator';
import { IsPrefixedId, IsTypeId, IsUlid } from 'nestjs-idgen';
import { registerIdGenMetrics } from 'nestjs-idgen/otel';
import { on, postgres } from '../support/databases.js';

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

on(postgres, 'integrations', (db) => {
  test('OpenTelemetry gets ids issued, refills, their duration, waits and the share used', async () => {
    const { ids } = await db.open([], {
      maxPrefetch: 0,
      generators: { drawn: { strategy: 'sequence', optimizer: 'pooled-lo' } },
    });
    const reader = new Reader();
    const stop = registerIdGenMetrics(ids, {
      meter: new MeterProvider({ readers: [reader] }).getMeter('test'),
      attributes: { source: 'main' },
    });
    for (let count = 0; count < 60; count++) await ids.next('drawn');
    const collect = async () => {
      const [{ metrics }] = (await reader.collect()).resourceMetrics.scopeMetrics;
      return Object.fromEntries(
        metrics.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints[0]]),
      );
    };
    expect(await collect()).toMatchObject({
      'idgen.ids.issued': { value: 60, attributes: { source: 'main', 'idgen.counter': 'drawn' } },
      'idgen.refills': { value: 2 },
      'idgen.waits': { value: 2 },
      'idgen.range.used': { value: 100 / 2 ** 63 },
      'idgen.refill.duration': { value: { count: 2 } },
    });
    stop();
    await ids.nextMany('drawn', 50);
    expect((await collect())['idgen.refill.duration']).toMatchObject({ value: { count: 2 } });
  });

  test("the validators take each generator's ids, and refuse another's", async () => {
    const generators = {
      user: { strategy: 'typeid', prefix: 'user' },
      org: { strategy: 'typeid', prefix: 'org' },
      ulid: { strategy: 'ulid' },
      key: { strategy: 'prefixed', prefix: 'k.' },
    } as const;
    const { ids } = await db.open([], { generators });
    class Dto {
      @IsTypeId('user') user: unknown;
      @IsUlid() ulid: unknown;
      @IsPrefixedId('k.') key: unknown;
    }
    const [user, org, ulid, key] = await Promise.all(
      Object.keys(generators).map((name) => ids.next<string>(name)),
    );
    const refused = (values) =>
      validateSync(Object.assign(new Dto(), values)).map(({ property }) => property);
    expect(refused({ user, ulid, key })).toEqual([]);
    for (const values of [
      { user: org, ulid: user, key: key.replace('.', '_') },
      { user: `${user}\n`, ulid: ulid.slice(1), key: `${key}0` },
      { user: [user], ulid: 7 },
    ])
      expect(refused(values)).toEqual(['user', 'ulid', 'key']);
  });
});
