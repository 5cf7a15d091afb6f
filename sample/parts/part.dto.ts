import { ApiProperty } from '@nestjs/swagger';
import { IsIn } from 'class-validator';

const CATEGORIES = ['brakes', 'engine', 'tyres'];

export class CreatePartDto {
  @ApiProperty({ enum: CATEGORIES })
  @IsIn(CATEGORIES)
  category!: string;
}
