import { GeneratedValue, GenerationType, SequenceGenerator } from 'nestjs-idgen';
import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Driver {
  @PrimaryColumn()
  @GeneratedValue({ strategy: GenerationType.SEQUENCE, generator: 'driver_gen' })
  @SequenceGenerator({ name: 'driver_gen', sequenceName: 'driver_seq', allocationSize: 50 })
  id!: number;

  @Column()
  name!: string;
}
