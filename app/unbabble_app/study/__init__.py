"""The experiment of Brendel, Haubner and Kellermann, on simulated or given rooms."""
