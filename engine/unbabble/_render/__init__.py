"""What is heard: the filters, their hand-over and the meters."""
