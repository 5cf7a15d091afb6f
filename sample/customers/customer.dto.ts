import { ApiProperty } from '@nestjs/swagger';
import { IsTypeId } from 'nestjs-idgen';
import { Line } from '../common/validation.js';

export class CreateCustomerDto {
  @Line('First customer')
  name!: string;
}

export class CustomerParams {
  @ApiProperty()
  @IsTypeId('customer')
  id!: string;
}
