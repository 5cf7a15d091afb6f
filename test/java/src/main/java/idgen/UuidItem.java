package idgen;

import jakarta.persistence.*;
import java.util.UUID;

@Entity
@Table(name = "uuid_item")
public class UuidItem extends Item {
  @Id
  @Column(name = "id", columnDefinition = "binary(16)")
  @GeneratedValue
  UUID id;

  @Override
  Object id() {
    return id;
  }
}
