import {
  type Attributes,
  type BatchObservableCallback,
  type Meter,
  metrics,
} from '@opentelemetry/api';
import type { IdGeneratorService } from './service/id-generator.service.js';

/** Options of `registerIdGenMetrics`. */
export interface IdGenMetricsOptions {
  /** Default: the global provider's meter `nestjs-idgen`. */
  meter?: Meter;
  /** Added to every measurement, such as the data source's name. Default: none. */
  attributes?: Attributes;
}

const REFILL_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

/**
 * Reports the service's counters as OpenTelemetry metrics. They are read when they are
 * collected, so `next()` does no work for them. Returns the function that stops reporting.
 */
export function registerIdGenMetrics(
  ids: IdGeneratorService,
  { meter = metrics.getMeter('nestjs-idgen'), attributes }: IdGenMetricsOptions = {},
): () => void {
  const instruments = {
    issued: meter.createObservableCounter('idgen.ids.issued', { description: 'Ids handed out' }),
    refills: meter.createObservableCounter('idgen.refills', {
      description: 'Fetches from the database',
    }),
    waits: meter.createObservableCounter('idgen.waits', {
      description: 'Calls that waited for the database',
    }),
    used: meter.createObservableGauge('idgen.range.used', {
      description: 'Share of the range used',
      unit: '1',
    }),
  };
  const duration = meter.createHistogram('idgen.refill.duration', {
    description: 'Time of a fetch',
    unit: 's',
    advice: { explicitBucketBoundaries: REFILL_SECONDS },
  });
  const labelsOf = (name: string): Attributes => ({ ...attributes, 'idgen.counter': name });

  const observe: BatchObservableCallback = (result) => {
    for (const stats of ids.stats()) {
      for (const [field, instrument] of Object.entries(instruments)) {
        const value = stats[field as keyof typeof instruments];
        if (value !== undefined) result.observe(instrument, value, labelsOf(stats.name));
      }
    }
  };
  meter.addBatchObservableCallback(observe, Object.values(instruments));
  const stopListening = ids.onRefill(({ name, seconds, failed }) =>
    duration.record(seconds, { ...labelsOf(name), 'idgen.failed': failed }),
  );
  return () => {
    stopListening();
    meter.removeBatchObservableCallback(observe, Object.values(instruments));
  };
}
