import { Inject, Injectable } from '@nestjs/common';
import { type HealthIndicatorResult, HealthIndicatorService } from '@nestjs/terminus';
import { messageOf } from '../common/errors.js';
import { IdGeneratorService } from '../service/id-generator.service.js';

/** A Terminus indicator. List it in the providers of a module that imports `TerminusModule`. */
@Injectable()
export class IdGenHealthIndicator {
  constructor(
    @Inject(IdGeneratorService) private readonly ids: IdGeneratorService,
    @Inject(HealthIndicatorService) private readonly indicators: HealthIndicatorService,
  ) {}

  /**
   * Down when a counter is missing, mismatched, behind its table or used up, or cannot be read.
   * Near exhaustion stays up, since writes still work, and shows under `counters`.
   */
  async check<const Key extends string = 'idgen'>(
    key: Key = 'idgen' as Key,
  ): Promise<HealthIndicatorResult<Key>> {
    const indicator = this.indicators.check(key);
    try {
      const troubled = (await this.ids.status()).filter(({ state }) => state !== 'ok');
      const details = {
        counters: Object.fromEntries(troubled.map(({ name, state }) => [name, state])),
      };
      return troubled.every(({ state }) => state === 'near-exhaustion')
        ? indicator.up(details)
        : indicator.down(details);
    } catch (error) {
      return indicator.down({ message: messageOf(error) });
    }
  }
}
