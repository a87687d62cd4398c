"""The experiment of Anava and Levy (2016): its tables, its protocol and its results."""
