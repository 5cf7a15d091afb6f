import { Line } from '../common/validation.js';

export class CreateVehicleDto {
  @Line('AB-123-CD', 20)
  plate!: string;
}
