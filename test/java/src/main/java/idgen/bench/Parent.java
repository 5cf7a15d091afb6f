package idgen.bench;

import jakarta.persistence.*;
import java.util.ArrayList;
import java.util.List;

@Entity
public class Parent {
  @Id @GeneratedValue Integer id;
  String name;

  @OneToMany(mappedBy = "parent", cascade = CascadeType.PERSIST)
  List<Child> children = new ArrayList<>();
}
