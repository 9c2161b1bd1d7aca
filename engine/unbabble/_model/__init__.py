"""The sizes and the records that the stages share."""
