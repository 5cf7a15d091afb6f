package idgen;

import jakarta.persistence.*;

@Entity
@Table(name = "named_table_item")
public class NamedTableItem extends Item {
  @Id
  @Column(name = "id")
  @GeneratedValue(strategy = GenerationType.TABLE, generator = "named_table")
  @TableGenerator(name = "named_table", initialValue = 1000, allocationSize = 20)
  Long id;

  @Override
  Object id() {
    return id;
  }
}
