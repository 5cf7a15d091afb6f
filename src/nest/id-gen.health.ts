import { Inject, Injectable } from '@nestjs/common';
import * as terminus from '@nestjs/terminus';
import { messageOf } from '../common/errors.js';
import { IdGeneratorService } from '../service/id-generator.service.js';

/** Terminus 10 expects "down" to be thrown as a `HealthCheckError`. Later versions expect it returned. */
interface Terminus10 {
  HealthCheckError: new (message: string, result: object) => Error;
}

/** A Terminus indicator. List it in a module's providers, or construct it with a named service. */
@Injectable()
export class IdGenHealthIndicator {
  constructor(@Inject(IdGeneratorService) private readonly ids: IdGeneratorService) {}

  /**
   * Down when a counter is missing, mismatched, behind its table or used up, or cannot be read.
   * Near exhaustion stays up, since writes still work, and shows under `counters`.
   */
  async check(key: string = 'idgen'): Promise<terminus.HealthIndicatorResult> {
    const health = await this.read();
    if (health.status === 'up' || 'HealthIndicatorService' in terminus) return { [key]: health };
    throw new (terminus as Terminus10).HealthCheckError(`${key} is down`, { [key]: health });
  }

  private async read(): Promise<{ status: 'up' | 'down'; counters?: object; message?: string }> {
    try {
      const troubled = (await this.ids.status()).filter(({ state }) => state !== 'ok');
      return {
        status: troubled.every(({ state }) => state === 'near-exhaustion') ? 'up' : 'down',
        counters: Object.fromEntries(troubled.map(({ name, state }) => [name, state])),
      };
    } catch (error) {
      return { status: 'down', message: messageOf(error) };
    }
  }
}
