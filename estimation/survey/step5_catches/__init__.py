"""Step 5: any layout as a catch for each unit and occasion."""
