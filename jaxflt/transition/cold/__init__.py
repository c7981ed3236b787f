"""What a hybrid does to the quarks' cold input before it looks for a transition."""
