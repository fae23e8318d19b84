"""Treaties in Oasis's Open Exposure Data (OED), both ways.

ReinsInfo has a row of terms for each layer, and ReinsScope says which losses each ReinsNumber covers. `fields` names
their columns, `reinsinfo` and `reinsscope` read them, and `writing` makes both.
"""
