import { TableGenerator } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Vehicle {
  @PrimaryColumn()
  @TableGenerator({ name: 'vehicle_gen', table: 'id_counters', pkColumnValue: 'vehicle' })
  id!: number;

  @Column()
  plate!: string;
}
