import { ApiProperty } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { ArrayMaxSize, ArrayNotEmpty, IsObject, ValidateNested } from 'class-validator';
import { Line } from '../common/validation.js';

export const MAX_IMPORT_ROWS = 10_000;

export class CreateDriverDto {
  @Line('First driver')
  name!: string;
}

export class ImportDriversDto {
  @ApiProperty({ type: [CreateDriverDto], maxItems: MAX_IMPORT_ROWS })
  @ArrayNotEmpty()
  @ArrayMaxSize(MAX_IMPORT_ROWS)
  @IsObject({ each: true })
  @ValidateNested({ each: true })
  @Type(() => CreateDriverDto)
  drivers!: CreateDriverDto[];
}
