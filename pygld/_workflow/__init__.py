"""The loop that every fit goes through: run, measure, update, judge, save and resume."""
