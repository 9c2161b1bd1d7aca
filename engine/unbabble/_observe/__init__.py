"""From the microphones to the weighted blocks that the learners see."""
