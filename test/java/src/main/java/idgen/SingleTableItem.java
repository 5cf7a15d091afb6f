package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "single_table_item")
public class SingleTableItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.TABLE, generator = "single_gen")
  @TableGenerator(name = "single_gen", allocationSize = 1)
  Long id;

  @Override
  Object id() {
    return id;
  }
}
