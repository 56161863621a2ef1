-- Builds graphs of tables, strings and closures, and searches them, round after round.
math.randomseed(1)
local total = 0
for round = 1, 5 do
  local nodes = {}
  for id = 1, 30000 do
    local name = string.format("node %d of round %d", id, round)
    nodes[id] = { name = name, edges = {}, describe = function() return name:upper() end }
  end
  for _, node in ipairs(nodes) do
    for _ = 1, math.random(6) do
      table.insert(node.edges, { to = nodes[math.random(#nodes)], weight = math.random() })
    end
  end

  local seen, queue, path = { [nodes[1]] = true }, { nodes[1] }, {}
  for _, node in ipairs(queue) do
    path[#path + 1] = node.describe()
    for _, edge in ipairs(node.edges) do
      if not seen[edge.to] then
        seen[edge.to] = true
        queue[#queue + 1] = edge.to
      end
    end
  end
  total = total + #table.concat(path, " > ")
end
print(total)
