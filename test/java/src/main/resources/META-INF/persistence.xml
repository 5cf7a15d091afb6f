<?xml version="1.0" encoding="UTF-8"?>
<persistence xmlns="https://jakarta.ee/xml/ns/persistence" version="3.0">
  <persistence-unit name="strategies">
    <class>idgen.Item</class>
    <class>idgen.SequenceItem</class>
    <class>idgen.TableItem</class>
    <class>idgen.AutoItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
  <persistence-unit name="single">
    <class>idgen.Item</class>
    <class>idgen.SequenceItem</class>
    <class>idgen.SingleTableItem</class>
    <class>idgen.AutoItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
  <persistence-unit name="sequence">
    <class>idgen.Item</class>
    <class>idgen.SequenceItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
  <persistence-unit name="bare">
    <class>idgen.Item</class>
    <class>idgen.BareSequenceItem</class>
    <class>idgen.BareTableItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
  <persistence-unit name="defaults">
    <class>idgen.Item</class>
    <class>idgen.BareSequenceItem</class>
    <class>idgen.BareTableItem</class>
    <class>idgen.NamedSequenceItem</class>
    <class>idgen.NamedTableItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
  <persistence-unit name="uuid">
    <class>idgen.Item</class>
    <class>idgen.UuidItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
  <persistence-unit name="inherited">
    <class>idgen.Item</class>
    <class>idgen.KeyedItem</class>
    <class>idgen.CatItem</class>
    <class>idgen.DogItem</class>
    <exclude-unlisted-classes>true</exclude-unlisted-classes>
  </persistence-unit>
</persistence>
