"""The planner that minimises expected cost, with soft margins and a look past midnight."""
