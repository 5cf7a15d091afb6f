import { Inject, type InjectionToken } from '@nestjs/common';
import { IdGeneratorService } from '../service/id-generator.service.js';

/** The injection token of a data source's `IdGeneratorService`. Default: the default data source. */
export function getIdGeneratorToken(
  dataSource: string = 'default',
): InjectionToken<IdGeneratorService> {
  return dataSource === 'default' ? IdGeneratorService : `${dataSource}IdGeneratorService`;
}

/** Injects a data source's `IdGeneratorService`. Default: the default data source. */
export function InjectIdGenerator(dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getIdGeneratorToken(dataSource));
}
