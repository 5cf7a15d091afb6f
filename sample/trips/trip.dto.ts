import { Line } from '../common/validation.js';

export class CreateTripDto {
  @Line('Harbour')
  destination!: string;
}
