package idgen.bench;

import jakarta.persistence.*;

@Entity
public class Child {
  @Id @GeneratedValue Integer id;
  String name;
  int amount;

  @ManyToOne
  @JoinColumn(name = "\"parentId\"")
  Parent parent;
}
